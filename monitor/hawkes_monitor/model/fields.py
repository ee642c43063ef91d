"""What people call the fields of a quote, in messages and in files alike."""

import re

# By role, in order of preference, as `key` spells them.
NAMES = {
    "time": "timestamp ts tsevent datetime time eventtime exchangetime timeutc utctime utc "
    "localtime timestamputc timestampms timestampus timestampns tsms tsus tsns times timems timeus "
    "timens timemsc epoch unixtime siptimestamp exchangetimestamp exchangets transactiontime "
    "transacttime quotetime ticktime updatetime microtimestamp t date index",
    "bid": "bid bidprice bidpx bestbid bestbidprice bid1 bidprice1 bid1price bidpx00 bidpx1 "
    "bestbidpx bidprc bidrate highestbid buyprice",
    "ask": "ask askprice askpx bestask bestaskprice ask1 askprice1 offer ofr bestoffer ask1price "
    "askpx00 askpx1 bestaskpx askprc askrate lowestask sellprice offerprice offerpx bestofferprice",
    "mid": "mid midprice midpx midpoint midquote midrate",
    "symbol": "symbol ticker sym instrument pair ric instid instrumentid instrumentname productid "
    "contract currencypair ccypair securityid security isin",
    "bid_size": "bidsize bidsz bidqty bidquantity bidvolume bidvol bidamount bestbidsize "
    "bestbidqty bestbidquantity bestbidamount bid1size bidsize1 bidsz00 bsize",
    "ask_size": "asksize asksz askqty askquantity askvolume askvol askamount bestasksize "
    "bestaskqty bestaskquantity bestaskamount ask1size asksize1 asksz00 asize offersize",
}


def key(name: str) -> str:
    """Spell a field's name without case, punctuation or a remark in brackets.

    >>> key(" <Bid_Price> "), key("Time (UTC)")
    ('bidprice', 'time')
    """
    return re.sub(r"\(.*\)|[\W_]", "", name.casefold())

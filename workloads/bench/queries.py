"""The queries that join more than two tables: `star`, TPC-H's own without their aggregates, and ours on TPC-DS."""

STAR = """
    select l_orderkey, l_extendedprice, l_shipdate, o_orderdate, c_name, s_name
    from lineitem, orders, customer, supplier
    where l_orderkey = o_orderkey and o_custkey = c_custkey and l_suppkey = s_suppkey
      and o_orderdate < date '1995-01-01' and s_nationkey < 10"""

REVENUE = "l_extendedprice * (1 - l_discount)"

TPCH = {
    3: f"""
        select l_orderkey, {REVENUE} as revenue, o_orderdate, o_shippriority
        from customer, orders, lineitem
        where c_mktsegment = 'BUILDING' and c_custkey = o_custkey and l_orderkey = o_orderkey
          and o_orderdate < date '1995-03-15' and l_shipdate > date '1995-03-15'""",
    5: f"""
        select n_name, {REVENUE} as revenue
        from customer, orders, lineitem, supplier, nation, region
        where c_custkey = o_custkey and l_orderkey = o_orderkey and l_suppkey = s_suppkey
          and c_nationkey = s_nationkey and s_nationkey = n_nationkey and n_regionkey = r_regionkey
          and r_name = 'ASIA' and o_orderdate >= date '1994-01-01' and o_orderdate < date '1995-01-01'""",
    7: f"""
        select n1.n_name as supp_nation, n2.n_name as cust_nation, extract(year from l_shipdate) as l_year,
          {REVENUE} as volume
        from supplier, lineitem, orders, customer, nation n1, nation n2
        where s_suppkey = l_suppkey and o_orderkey = l_orderkey and c_custkey = o_custkey
          and s_nationkey = n1.n_nationkey and c_nationkey = n2.n_nationkey
          and (n1.n_name = 'FRANCE' and n2.n_name = 'GERMANY' or n1.n_name = 'GERMANY' and n2.n_name = 'FRANCE')
          and l_shipdate between date '1995-01-01' and date '1996-12-31'""",
    8: f"""
        select extract(year from o_orderdate) as o_year, {REVENUE} as volume, n2.n_name as nation
        from part, lineitem, supplier, orders, customer, nation n1, nation n2, region
        where p_partkey = l_partkey and s_suppkey = l_suppkey and l_orderkey = o_orderkey and o_custkey = c_custkey
          and c_nationkey = n1.n_nationkey and n1.n_regionkey = r_regionkey and s_nationkey = n2.n_nationkey
          and r_name = 'AMERICA' and o_orderdate between date '1995-01-01' and date '1996-12-31'
          and p_type = 'ECONOMY ANODIZED STEEL'""",
    9: f"""
        select n_name as nation, extract(year from o_orderdate) as o_year,
          {REVENUE} - ps_supplycost * l_quantity as amount
        from part, lineitem, supplier, partsupp, orders, nation
        where s_suppkey = l_suppkey and ps_suppkey = l_suppkey and ps_partkey = l_partkey and p_partkey = l_partkey
          and o_orderkey = l_orderkey and s_nationkey = n_nationkey and p_name like '%green%'""",
    10: f"""
        select c_custkey, c_name, {REVENUE} as revenue, c_acctbal, n_name, c_address, c_phone, c_comment
        from customer, orders, lineitem, nation
        where c_custkey = o_custkey and l_orderkey = o_orderkey and c_nationkey = n_nationkey
          and o_orderdate >= date '1993-10-01' and o_orderdate < date '1994-01-01' and l_returnflag = 'R'""",
    21: """
        select s_name, l1.l_orderkey
        from supplier, lineitem l1, orders, nation
        where s_suppkey = l1.l_suppkey and o_orderkey = l1.l_orderkey and s_nationkey = n_nationkey
          and o_orderstatus = 'F' and l1.l_receiptdate > l1.l_commitdate and n_name = 'SAUDI ARABIA'
          and exists (select * from lineitem l2 where l2.l_orderkey = l1.l_orderkey and l2.l_suppkey <> l1.l_suppkey)
          and not exists (
            select * from lineitem l3
            where l3.l_orderkey = l1.l_orderkey and l3.l_suppkey <> l1.l_suppkey and l3.l_receiptdate > l3.l_commitdate
          )""",
}

TPCDS = {
    # One fact table and four dimensions, of which one has two million rows.
    "star": """
        select i_item_id, s_store_name, d_date, ss_quantity, ss_list_price, ss_sales_price
        from store_sales, date_dim, item, store, customer_demographics
        where ss_sold_date_sk = d_date_sk and ss_item_sk = i_item_sk and ss_store_sk = s_store_sk
          and ss_cdemo_sk = cd_demo_sk
          and d_year = 2000 and cd_gender = 'F' and cd_marital_status = 'M' and cd_education_status = 'College'""",
    # Each dimension's filters imply one another, and December has far more than its share of the sales.
    "correlated": """
        select i_brand, d_date, t_hour, ss_ext_sales_price, ss_net_profit
        from store_sales, date_dim, item, time_dim
        where ss_sold_date_sk = d_date_sk and ss_item_sk = i_item_sk and ss_sold_time_sk = t_time_sk
          and d_moy = 12 and d_qoy = 4 and i_category = 'Music' and i_class in ('rock', 'pop', 'classical')
          and t_hour >= 17 and t_am_pm = 'PM' and ss_list_price > 50 and ss_wholesale_cost > 30""",
    # The selective filters are two and three joins away from the facts.
    "snowflake": """
        select c_last_name, ca_city, ib_lower_bound, d_date, ss_net_paid
        from store_sales, date_dim, customer, customer_address, household_demographics, income_band
        where ss_sold_date_sk = d_date_sk and ss_customer_sk = c_customer_sk and c_current_addr_sk = ca_address_sk
          and c_current_hdemo_sk = hd_demo_sk and hd_income_band_sk = ib_income_band_sk
          and d_year = 2001 and ca_state in ('TX', 'GA', 'VA') and ib_lower_bound >= 100000""",
    # A snowflake with a cycle. Its last key is skewed: most stores are in a few states.
    "skewed": """
        select s_store_name, ca_county, c_customer_id, i_category, ss_net_paid
        from store_sales, date_dim, item, store, customer, customer_address
        where ss_sold_date_sk = d_date_sk and ss_item_sk = i_item_sk and ss_store_sk = s_store_sk
          and ss_customer_sk = c_customer_sk and c_current_addr_sk = ca_address_sk and ca_state = s_state
          and d_year between 1999 and 2000""",
    # Two fact tables, on a key of two columns.
    "returns": """
        select i_item_id, r_reason_desc, d_date, ss_quantity, sr_return_quantity, ss_net_paid, sr_return_amt
        from store_sales, store_returns, date_dim, item, reason
        where ss_item_sk = sr_item_sk and ss_ticket_number = sr_ticket_number and sr_returned_date_sk = d_date_sk
          and ss_item_sk = i_item_sk and sr_reason_sk = r_reason_sk
          and d_year = 2002 and i_category in ('Books', 'Shoes', 'Sports')""",
    # Three fact tables: goods that were bought in a store, returned, and then ordered from the catalog.
    "channels": """
        select i_item_id, s_store_name, ss_quantity, sr_return_quantity, cs_quantity, cs_net_profit
        from store_sales, store_returns, catalog_sales, date_dim d1, date_dim d2, date_dim d3, store, item
        where ss_customer_sk = sr_customer_sk and ss_item_sk = sr_item_sk and ss_ticket_number = sr_ticket_number
          and sr_customer_sk = cs_bill_customer_sk and sr_item_sk = cs_item_sk
          and ss_sold_date_sk = d1.d_date_sk and sr_returned_date_sk = d2.d_date_sk and cs_sold_date_sk = d3.d_date_sk
          and ss_store_sk = s_store_sk and ss_item_sk = i_item_sk
          and d1.d_year = 2000 and d1.d_qoy = 1 and d2.d_year = 2000 and d3.d_year between 2000 and 2002""",
}
